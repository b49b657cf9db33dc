-- The spread of each moment over symbols and dates.
select
    asset_class, method, count(*) as n,
    quantile_cont(columns('^(volatility|skewness|kurtosis)$'), [0.05, 0.25, 0.5, 0.75, 0.95]) as '\0'
from month_moments
group by asset_class, method
order by asset_class, method;
