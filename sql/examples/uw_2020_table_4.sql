-- Ulrich and Walther (2020), table 4: mean skewness at 15 to 91 days before, in and after the
-- financial crisis. Run kernel_3d_2016, kernel_1d_2020, spline_2020 and gram_charlier.
-- The macro moments_by_period takes other dates.
select symbol, period, first_date, last_date, method, n, skewness, skewness_se
from (select distinct symbol as name from underlyings where asset_class = 'index'),
    lateral (select name as symbol, * from moments_by_period(name, ['2008-01-01', '2009-04-01']))
order by symbol, period, method;
