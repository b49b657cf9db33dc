-- The volatility index of the sampled symbols.
select symbol, date, vix
from volatility_index
where date between $first and $last and date in $dates and symbol in $sample and vix is not null
order by symbol, date;
