-- Orosi (2012), table 3: the smoothing constant over dates, and the weight 1 / (1 + n * smoothing)
-- that it leaves to the quotes. Run with --paper orosi_2012.
select
    symbol, method, count(*) as n_dates,
    avg(value) as mean_smoothing, max(value) as max_smoothing, min(value) as min_smoothing,
    avg(weight) as mean_weight, max(weight) as max_weight, min(weight) as min_weight
from (
    select symbol, method, value, 1 / (1 + n_quotes * value) as weight
    from coefficients
    join surfaces using (date, symbol, method)
    where name = 'smoothing'
)
where symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, method
order by symbol, method;
