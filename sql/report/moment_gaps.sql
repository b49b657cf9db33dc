-- How far each method's moments lie from the reference method's, on a typical symbol and date.
select
    other.method,
    median(abs(other.volatility - reference.volatility)) as volatility,
    median(abs(other.skewness - reference.skewness)) as skewness
from month_moments as other
join month_moments as reference using (date, symbol)
where reference.method = $reference and other.method != $reference
group by other.method
order by other.method;
