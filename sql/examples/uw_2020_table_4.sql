-- Ulrich and Walther (2020), table 4: each index's mean skewness at 15 to 91 days before, in and
-- after the financial crisis, and the euro crisis for the Euro Stoxx 50. The macro
-- moments_by_period takes other dates. Run with --paper uw_2020.
with indices as (
    select distinct
        symbol as name,
        case
            when symbol = 'SX5E' then ['2008-01-01', '2009-04-01', '2010-04-01', '2014-01-01']
            else ['2008-01-01', '2009-04-01']
        end as starts
    from underlyings
    where asset_class = 'index'
)
select name as symbol, period, first_date, last_date, method, n, n_impossible, skewness, skewness_se
from indices, lateral (from moments_by_period(name, starts))
order by symbol, period, method;
