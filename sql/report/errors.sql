-- The rows of `summary` by asset class and at most one other bucket, which is their dimension.
with parted as (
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
    from summary
)

select
    protocol, method, asset_class, scope,
    coalesce(parts[1].dimension, 'all') as dimension, coalesce(parts[1].bucket, 'all') as bucket,
    n, n_failed, rmse, mae, max_error, inside_spread, q05, q25, q50, q75, q95
from parted
where len(parts) <= 1
order by all;
