-- The methods and protocols whose stored summary does not sum just the dates in `compared`.
with totals as (
    select protocol, method, sum(n) as n, sum(sum_squared_error) as sum_squared_error
    from cv_partials
    semi join compared using (protocol, method, date)
    group by all
)

select protocol, method
from totals
anti join cv_summary as summary
    on summary.protocol = totals.protocol and summary.method = totals.method
    and [asset_class, maturity_bucket, moneyness_bucket, volume_bucket, sector, scope]
        = ['all', 'all', 'all', 'all', 'all', 'all']
    and summary.n = totals.n
    and abs(rmse ** 2 * (summary.n - n_failed) - sum_squared_error) <= 1e-9 * sum_squared_error;
