-- Cross-validation errors by asset class and one other bucket at a time, over the methods and
-- dates in `compared`. As in cv_summary, `all` marks a total.
with chosen as not materialized (
    select
        partials.*,
        {protocol: protocol, method: method, asset_class: asset_class, maturity: maturity_bucket,
            moneyness: moneyness_bucket, volume: volume_bucket, sector: sector} as cell
    from partials
    semi join compared using (protocol, method, date)
    where date between $first and $last
),

cells as materialized (
    select
        cell, row_number() over (order by cell) as cell_id,
        sum(n) as n, sum(n_failed) as n_failed,
        sum(sum_abs_error) as sum_abs_error, sum(sum_squared_error) as sum_squared_error,
        max(max_error) as max_error,
        sum(n_with_spread) as n_with_spread, sum(n_inside_spread) as n_inside_spread
    from chosen
    group by cell
),

bins as (
    select cell_id, error, sum(n)::bigint as n_in_bin
    from (
        select cell_id, unnest(bin_errors) as error, unnest(bin_counts) as n
        from chosen
        join cells using (cell)
    )
    group by all
),

memberships as materialized (
    select
        cells.*,
        {protocol: cell.protocol, method: cell.method, asset_class: a.name,
            dimension: d.part.dimension, bucket: d.part.bucket} as part_of,
        dense_rank() over (order by part_of) as bucket_id
    from cells,
        unnest([cell.asset_class, 'all']) as a (name),
        unnest([
            {dimension: 'all', bucket: 'all'},
            {dimension: 'maturity', bucket: cell.maturity},
            {dimension: 'moneyness', bucket: cell.moneyness},
            {dimension: 'volume', bucket: cell.volume},
            {dimension: 'sector', bucket: cell.sector}
        ]) as d (part)
    where d.part.bucket is not null
),

-- include steps/quantiles.sql

totals as (
    select
        bucket_id, part_of,
        sum(n)::bigint as n,
        sum(n_failed)::bigint as n_failed,
        nullif(sum(n - n_failed), 0) as n_predicted,
        sum(sum_abs_error) / n_predicted as mae,
        sqrt(sum(sum_squared_error) / n_predicted) as rmse,
        max(max_error) as max_error,
        sum(n_inside_spread) / nullif(sum(n_with_spread), 0) as inside_spread
    from memberships
    group by bucket_id, part_of
)

select
    unnest(part_of), n, n_failed, rmse, mae, max_error, inside_spread,
    least(columns('^q\d\d$'), max_error) as '\0'
from totals
left join quantiles using (bucket_id)
order by bucket_id;
