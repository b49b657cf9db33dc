-- The dates on which each symbol of the whole home has quotes.
select symbol, min(date) as first, max(date) as last
from raw_quotes
group by symbol
order by symbol;
