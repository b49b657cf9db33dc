-- Ulrich, Zimmer and Merbecks (2023), figure 6: quantiles of the stocks' moments under 30 days, by
-- the day's option volume. Impossible moments are left out, and counted. Run with --paper uzm_2023.
with observations as (
    unpivot (
        select volume_bucket, method, is_possible is not false as is_kept, volatility, skewness,
            kurtosis
        from moments
        join underlyings using (date, symbol)
        where asset_class = 'stock' and expiry - date < 30 and volume_bucket is not null
    ) on volatility, skewness, kurtosis into name moment value value
)
select
    moment, volume_bucket, method,
    count(*) filter (is_kept) as n,
    count(*) - n as n_impossible,
    quantile_cont(value, 0.05) filter (is_kept) as q05,
    quantile_cont(value, 0.25) filter (is_kept) as q25,
    quantile_cont(value, 0.50) filter (is_kept) as q50,
    quantile_cont(value, 0.75) filter (is_kept) as q75,
    quantile_cont(value, 0.95) filter (is_kept) as q95
from observations
group by moment, volume_bucket, method
order by moment, volume_bucket, method;
