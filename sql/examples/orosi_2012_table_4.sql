-- Orosi (2012), table 4: the errors of table 2 by smoothing constant, which is NULL where it varies
-- over dates. Run with --paper orosi_2012.
with constants as (
    select symbol, method, if(min(value) = max(value), min(value), null) as smoothing
    from coefficients
    where name = 'smoothing'
        and symbol in (select symbol from underlyings where asset_class = 'index')
    group by symbol, method
)
select
    symbol, method, smoothing,
    any_value(price_rmse) filter (protocol = 'in_sample') as in_sample,
    any_value(price_rmse) filter (protocol = 'lag_1') as lag_1,
    any_value(price_rmse) filter (protocol = 'lag_5') as lag_5
from mean_daily_errors
join constants using (symbol, method)
where protocol in ('in_sample', 'lag_1', 'lag_5') and side_bucket = 'all' and days_bucket = 'all'
group by symbol, method, smoothing
order by symbol, smoothing, method;
