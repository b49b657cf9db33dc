-- The steps from a histogram to `quantiles`, for each bucket_id. They read
-- bins (cell_id, error, n_in_bin) and memberships (cell_id, bucket_id).
counts as (
    select bucket_id, bins.error, sum(bins.n_in_bin)::double as n_in_bin
    from bins
    join memberships using (cell_id)
    group by all
),

distribution as (
    select
        bucket_id, error,
        sum(n_in_bin) over (partition by bucket_id order by error rows unbounded preceding)
            / sum(n_in_bin) over (partition by bucket_id) as share
    from counts
),

quantiles as (
    select
        bucket_id,
        min(error) filter (share >= 0.05) as q05,
        min(error) filter (share >= 0.25) as q25,
        min(error) filter (share >= 0.50) as q50,
        min(error) filter (share >= 0.75) as q75,
        min(error) filter (share >= 0.95) as q95
    from distribution
    group by bucket_id
),
