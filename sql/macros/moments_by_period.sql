-- Each method's mean moments, with plain standard errors, over the expiries in a range of days. A
-- new period starts on each date of the list `breaks` (Ulrich and Walther 2020, table 4).
create or replace macro moments_by_period(of_symbol, breaks, min_days := 15, max_days := 91)
as table
with observations as (
    select *, 1 + len(list_filter(breaks::date[], lambda day: day <= date)) as period
    from warehouse.moments
    where symbol = of_symbol and skewness is not null
        and date_diff('day', date, expiry) between min_days and max_days
)
select
    period,
    min(date) as first_date,
    max(date) as last_date,
    method,
    count(*) as n,
    avg(volatility) as volatility,
    stddev(observations.volatility) / sqrt(n) as volatility_se,
    avg(skewness) as skewness,
    stddev(observations.skewness) / sqrt(n) as skewness_se,
    avg(kurtosis) as kurtosis,
    stddev(observations.kurtosis) / sqrt(n) as kurtosis_se
from observations
group by period, method
order by period, method;
