-- daily_errors averaged over dates, each with the same weight, as in Orosi (2012) and François et
-- al. (2022). cv_summary pools the quotes instead.
create or replace view mean_daily_errors as
select
    symbol, method, protocol, side_bucket, days_bucket,
    count(iv_rmse) as n_dates,
    sum(n)::bigint as n,
    sum(n_failed)::bigint as n_failed,
    avg(iv_rmse) as iv_rmse,
    avg(price_rmse) as price_rmse,
    avg(price_mae) as price_mae,
    avg(mape) as mape,
    avg(inside_spread) as inside_spread
from daily_errors
group by all;
