-- Each method's mean moments, with plain standard errors, over the expiries in a range of days. A
-- new period starts on each date of the list `breaks` (Ulrich and Walther 2020, table 4).
-- Impossible moments are left out, and counted.
create or replace macro moments_by_period(of_symbol, breaks, min_days := 15, max_days := 91)
as table
with observations as (
    select
        *, is_possible is not false as is_kept,
        1 + (select count(*) from unnest(breaks::date[]) as starts (day) where day <= date) as period
    from warehouse.moments
    where symbol = of_symbol and skewness is not null
        and date_diff('day', date, expiry) between min_days and max_days
)
select
    period,
    min(date) as first_date,
    max(date) as last_date,
    method,
    count(*) filter (is_kept) as n,
    avg(volatility) filter (is_kept) as volatility,
    stddev(observations.volatility) filter (is_kept) / sqrt(n) as volatility_se,
    avg(skewness) filter (is_kept) as skewness,
    stddev(observations.skewness) filter (is_kept) / sqrt(n) as skewness_se,
    avg(kurtosis) filter (is_kept) as kurtosis,
    stddev(observations.kurtosis) filter (is_kept) / sqrt(n) as kurtosis_se,
    count(*) - n as n_impossible
from observations
group by period, method
order by period, method;
