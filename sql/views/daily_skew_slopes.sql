-- Each date's mean observed and fitted slope of the call and put wings, by days to expiry
-- (François et al. 2022, figure 6).
create or replace view daily_skew_slopes as
select
    date, symbol, method, option_type, days_bucket, n, n_failed,
    sum_observed_slope / nullif(n - n_failed, 0) as observed_slope,
    sum_fitted_slope / nullif(n - n_failed, 0) as fitted_slope
from skew_slopes;
