-- The moments of the sampled symbols by date, then those of the median stock, whose symbol is NULL.
select symbol, date, method, volatility, skewness, kurtosis, volatility_se, skewness_se, kurtosis_se
from month_moments
where symbol in $sample and date in $dates
union all
select null, date, method, median(volatility), median(skewness), median(kurtosis), null, null, null
from month_moments
where asset_class = 'stock' and date in $dates
group by date, method
order by symbol, date, method;
