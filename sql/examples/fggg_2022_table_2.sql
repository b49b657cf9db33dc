-- François et al. (2022), table 2: the mean daily RMSE of volatility and ARPE of price on index
-- options, in sample. Run with --paper fggg_2022.
select symbol, side_bucket, days_bucket, method, n, n_failed, iv_rmse as rmse, mape as arpe
from mean_daily_errors
where protocol = 'in_sample' and 'all' in (side_bucket, days_bucket)
    and symbol in (select symbol from underlyings where asset_class = 'index')
order by symbol, side_bucket, days_bucket, method;
