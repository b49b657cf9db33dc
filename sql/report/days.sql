-- The symbols and dates that the report covers.
create temp table days as
select date, symbol, min(asset_class) as asset_class, count(*) as n_quotes
from raw_quotes
where date between $first and $last and ($every_symbol or symbol in $symbols)
group by all;
