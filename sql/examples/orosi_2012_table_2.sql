-- Orosi (2012), table 2: the mean daily RMSE of index option prices, in sample and 1 and 5 dates
-- later. Run with --paper orosi_2012.
select
    symbol, method,
    any_value(price_rmse) filter (protocol = 'in_sample') as in_sample,
    any_value(price_rmse) filter (protocol = 'lag_1') as lag_1,
    any_value(price_rmse) filter (protocol = 'lag_5') as lag_5
from mean_daily_errors
where protocol in ('in_sample', 'lag_1', 'lag_5') and side_bucket = 'all' and days_bucket = 'all'
    and symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, method
order by symbol, method;
