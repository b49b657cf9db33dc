-- Ulrich, Zimmer and Merbecks (2023), figures 7 and 8: the median stock's regression of its skewness
-- on the index's. The constant maturity comes first, since the paper's cycles with the calendar, and
-- that alone gives a slope. Run with --paper uzm_2023, on at least 10 dates.
select
    maturity, index_symbol, method,
    count(slope) as n_stocks,
    sum(n_impossible)::bigint as n_impossible,
    median(slope) as slope,
    median(t_slope) as t_slope,
    median(r_squared) as r_squared,
    avg((abs(regressions.t_slope) > 2)::int) as share_significant
from (
    select '30 days' as maturity, * from term_spanning
    union all
    select 'under 30 days', * from spanning
) as regressions
group by maturity, index_symbol, method
order by maturity, index_symbol, method;
