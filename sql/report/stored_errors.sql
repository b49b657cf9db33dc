-- The rows of errors.sql, from the stored summary. None, unless it sums just what is in `compared`.
with totals as (
    select protocol, method, sum(n) as n, sum(sum_squared_error) as sum_squared_error
    from cv_partials
    semi join compared using (protocol, method, date)
    group by all
),

summary as (
    select
        *,
        list_filter(
            [
                {dimension: 'maturity', bucket: maturity_bucket},
                {dimension: 'moneyness', bucket: moneyness_bucket},
                {dimension: 'volume', bucket: volume_bucket},
                {dimension: 'sector', bucket: sector}
            ],
            lambda part: part.bucket != 'all'
        ) as parts
    from cv_summary
    semi join compared using (protocol, method)
    where scope = 'all'
),

mismatches as (
    from totals
    anti join summary
        on summary.protocol = totals.protocol and summary.method = totals.method
        and asset_class = 'all' and len(parts) = 0 and summary.n = totals.n
        and abs(rmse ** 2 * (summary.n - n_failed) - sum_squared_error) <= 1e-9 * sum_squared_error
)

select
    protocol, method, asset_class,
    coalesce(parts[1].dimension, 'all') as dimension, coalesce(parts[1].bucket, 'all') as bucket,
    n, n_failed, rmse, mae, max_error, inside_spread, q05, q25, q50, q75, q95
from summary
where $every_symbol and len(parts) <= 1 and not exists (from mismatches)
order by all;
