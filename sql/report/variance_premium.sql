-- The premium of the sampled symbols, on the dates on which all the compared methods have one.
select symbol, date, method, implied_variance, expected_variance, premium
from variance_premium
where date between $first and $last and symbol in $sample and method in $methods
    and premium is not null
qualify count(*) over (partition by date, symbol) = len($methods)
order by symbol, date, method;
