-- Histograms of the spanning regressions, over the stocks that every method has. The bins span
-- the 2nd to the 98th percentile, and the outer ones also take what lies beyond.
with shared as (
    select symbol, method, slope, t_slope_nw, r_squared
    from spanning
    where symbol in (select symbol from days) and slope + t_slope_nw + r_squared is not null
    qualify count(*) over (partition by symbol) = count(distinct method) over ()
),

estimates as (
    select
        *,
        least(24, 6 + count(distinct symbol) over () // 4) as n_bins,
        quantile_disc(value, 0.02) over (partition by statistic) as lowest,
        quantile_disc(value, 0.98) over (partition by statistic) as highest,
        if(highest > lowest, highest - lowest, 0.1) / n_bins as width
    from (unpivot shared on slope, t_slope_nw, r_squared into name statistic value value)
)

select
    statistic, method, width,
    lowest + width * (least(greatest(floor((value - lowest) / width), 0), n_bins - 1) + 0.5) as middle,
    count(*) as n
from estimates
group by all
order by all;
