-- cv_summary, from one method's cv_partials over all dates.
-- The dates are merged first, so that the cube of buckets is taken over few rows.
-- To open each date's file once, a cell's sums travel in a bin of their own, whose error is NULL.
with merged as materialized (
    select
        protocol, asset_class, maturity_bucket, moneyness_bucket, volume_bucket, sector, is_edge,
        dense_rank() over (
            order by protocol, asset_class, maturity_bucket, moneyness_bucket, volume_bucket,
                sector, is_edge
        ) as cell_id,
        error, sum(n_in_bin)::bigint as n_in_bin,
        sum(n) as n, sum(n_failed) as n_failed, sum(sum_error) as sum_error,
        sum(sum_abs_error) as sum_abs_error, sum(sum_squared_error) as sum_squared_error,
        max(max_error) as max_error,
        sum(n_with_spread) as n_with_spread, sum(n_inside_spread) as n_inside_spread
    from (
        select
            * exclude (bin_errors, bin_counts),
            unnest(list_append(bin_errors, null)) as error, unnest(bin_counts) as n_in_bin
        from cv_partials
    )
    group by protocol, asset_class, maturity_bucket, moneyness_bucket, volume_bucket, sector,
        is_edge, error
),

cells as (from merged where error is null),

bins as (from merged where error is not null),

-- Each cell counts towards its own buckets and towards the totals. A NULL bucket, such as the
-- sector of an index, counts towards the totals alone.
memberships as (
    select
        cells.*,
        {
            protocol: protocol, asset_class: a.name, maturity_bucket: t.name,
            moneyness_bucket: m.name, volume_bucket: v.name, sector: s.name, scope: e.name
        } as bucket,
        dense_rank() over (order by bucket) as bucket_id
    from cells,
        unnest(list_distinct([asset_class, 'all'])) as a (name),
        unnest(list_distinct([maturity_bucket, 'all'])) as t (name),
        unnest(list_distinct([moneyness_bucket, 'all'])) as m (name),
        unnest(list_distinct([volume_bucket, 'all'])) as v (name),
        unnest(list_distinct([sector, 'all'])) as s (name),
        unnest(if(is_edge, ['all'], ['all', 'interior'])) as e (name)
),

-- include steps/quantiles.sql

totals as (
    select
        bucket_id, bucket,
        sum(n)::bigint as n,
        sum(n_failed)::bigint as n_failed,
        nullif(sum(n - n_failed), 0) as n_predicted,
        sum(sum_error) / n_predicted as bias,
        sum(sum_abs_error) / n_predicted as mae,
        sqrt(sum(sum_squared_error) / n_predicted) as rmse,
        max(max_error) as max_error,
        sum(n_inside_spread) / nullif(sum(n_with_spread), 0) as inside_spread
    from memberships
    group by bucket_id, bucket
)

select
    unnest(bucket), n, n_failed, rmse, mae, bias, max_error, inside_spread,
    if(n_predicted > 1, sqrt(greatest(rmse ** 2 - bias ** 2, 0) * n_predicted / (n_predicted - 1)), null)
        as sd,
    least(columns('^q\d\d$'), max_error) as '\0'
from totals
left join quantiles using (bucket_id)
order by bucket_id
