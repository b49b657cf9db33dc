-- The cross-validation errors of each index on its own, in annualised volatility, by the buckets of
-- cv_summary, which pools the indices; `all` marks a total. It reads every row of cv_errors.
create or replace view index_errors as
with cells as (
    select
        symbol, method, protocol, is_edge,
        case when expiry - date < 30 then 'short' when expiry - date <= 365 then 'medium' else 'long'
            end as term,
        case when moneyness < 0.95 then 'left' when moneyness <= 1.05 then 'center' else 'right' end
            as side,
        count(*) as n_quotes,
        count(predicted_iv) as n_predicted,
        sum((predicted_iv - iv) ** 2) as sum_squared_error,
        sum(abs(predicted_iv - iv)) as sum_abs_error
    from cv_errors
    where symbol in (select symbol from underlyings where asset_class = 'index')
    group by all
)
select
    symbol, method, protocol, scope,
    coalesce(term, 'all') as maturity_bucket,
    coalesce(side, 'all') as moneyness_bucket,
    sum(n_quotes)::bigint as n,
    sum(n_quotes - n_predicted)::bigint as n_failed,
    sqrt(sum(sum_squared_error) / nullif(sum(n_predicted), 0)) as rmse,
    sum(sum_abs_error) / nullif(sum(n_predicted), 0) as mae
from cells
join (values ('all'), ('interior')) as scopes (scope) on scope = 'all' or not is_edge
group by symbol, method, protocol, scope, cube (term, side);
