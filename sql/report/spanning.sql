-- Histograms of the spanning regressions, over the stocks that every method has. The bins follow
-- the range of the middle method, so that a wild one cannot stretch them. The outer bins also take
-- what lies beyond.
with shared as (
    select symbol, method, slope, t_slope_nw, r_squared
    from spanning
    where symbol in (select symbol from days) and slope + t_slope_nw + r_squared is not null
    qualify count(*) over (partition by symbol) = count(distinct method) over ()
),

estimates as (
    unpivot shared on slope, t_slope_nw, r_squared into name statistic value value
),

ranges as (
    select
        statistic, count(*) as n_stocks, min(value) as smallest, max(value) as largest,
        quantile_cont(value, 0.02) as low, quantile_cont(value, 0.98) as high
    from estimates
    group by statistic, method
),

bins as (
    select
        statistic,
        least(24, 9 + max(n_stocks) // 4) as n_bins,
        min(high - low) as narrowest,
        greatest(min(smallest), -quantile_disc(-low, 0.5) - narrowest) as lowest,
        least(max(largest), quantile_disc(high, 0.5) + narrowest) as highest,
        if(highest > lowest, highest - lowest, 0.1) / n_bins as width
    from ranges
    group by statistic
)

select
    statistic, method, width,
    lowest + width * (least(greatest(floor((value - lowest) / width), 0), n_bins - 1) + 0.5) as middle,
    count(*) as n
from estimates
join bins using (statistic)
group by all
order by all;
