-- The symbols and dates that the report covers. Quotes are read only on dates not yet summarised.
create temp table days as
select date, symbol, asset_class, n_quotes
from underlyings
where date between $first and $last and ($every_symbol or symbol in $symbols)
union all
select date, symbol, min(asset_class), count(*)
from raw_quotes
where date in $unsummarised and ($every_symbol or symbol in $symbols)
group by all;
