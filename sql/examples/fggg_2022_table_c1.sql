-- François et al. (2022), table C1: the mean daily RMSE at 30 to 365 days and -2 to 1 standard
-- deviations by the VIX. `rmse` is that of five_factor, fitted to those quotes alone, and `pca_rmse`
-- that of five principal components. Run with --paper fggg_2022, on at least 10 dates.
with daily as (
    select
        symbol, method,
        coalesce(errors.side_bucket, 'all') as side_bucket,
        coalesce(errors.days_bucket, 'all') as days_bucket,
        sum(n) as n,
        sqrt(sum(sum_squared_error) / sum(n)) as rmse,
        sqrt(sum(sum_squared_pca_error) / sum(n)) as pca_rmse
    from restricted_errors as errors
    group by date, symbol, method, grouping sets ((errors.side_bucket), (errors.days_bucket), ())
)
select
    symbol, side_bucket, days_bucket, method,
    sum(n)::bigint as n, avg(rmse) as rmse, avg(pca_rmse) as pca_rmse
from daily
group by all
order by all;
