-- Benko et al. (2007) have no tables. This is the left of their figure 2: an index's smile on the
-- last date, at the expiry nearest 15 days. Run local_quadratic, and a preset of it with
-- constrained = false. The densities on the right come from Surface.density in Python.
select date, symbol, expiry, settlement, method, strike, iv, fitted_iv
from smiles
where date = (select max(date) from underlyings where asset_class = 'index')
    and symbol in (select symbol from underlyings where asset_class = 'index')
qualify rank() over (partition by symbol order by abs(365 * tau - 15), tau) = 1
order by symbol, method, strike;
