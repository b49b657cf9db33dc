-- The moments at the horizon, for each symbol and date on which all the compared methods have them.
create temp table month_moments as
select
    date, symbol, asset_class, method, volatility, skewness, kurtosis,
    volatility_se, skewness_se, kurtosis_se
from term_moments as moments
join days using (date, symbol)
where date between $first and $last and date in $dates and method in $methods
    and moments.days = $days and volatility + skewness + kurtosis is not null
qualify count(*) over (partition by date, symbol) = len($methods);
