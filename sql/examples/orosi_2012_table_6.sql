-- Orosi (2012), table 6: the daily share of index options priced inside the spread. The paper sets
-- the loo of thin_plate_0, in closed form at that fixed smoothing, beside the others' in_sample.
-- Run with --paper orosi_2012.
select
    symbol, protocol, method,
    count(inside_spread) as n_dates, avg(inside_spread) as mean, stddev(inside_spread) as sd
from daily_errors
where protocol in ('in_sample', 'kfold', 'loo') and side_bucket = 'all' and days_bucket = 'all'
    and symbol in (select symbol from underlyings where asset_class = 'index')
group by symbol, protocol, method
order by symbol, protocol, method;
