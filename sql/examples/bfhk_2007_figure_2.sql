-- Benko et al. (2007) have no tables. This is their figure 2: an index's smile and density on its
-- last date, at the expiry nearest 15 days. The density is that of the fitted prices, from
-- differences between the quoted strikes. Run with --paper bfhk_2007.
with smile as (
    select date, symbol, expiry, settlement, method, strike, iv, fitted_iv, tau, moneyness
    from smiles
    where (symbol, date) in (
        select (symbol, max(date)) from underlyings where asset_class = 'index' group by symbol
    )
    qualify rank() over (partition by symbol order by abs(expiry - date - 15), tau) = 1
),

slopes as (
    select
        *,
        strike - lag(strike) over curve as gap_below,
        lead(strike) over curve - strike as gap_above,
        (fitted_iv - lag(fitted_iv) over curve) / gap_below as below,
        (lead(fitted_iv) over curve - fitted_iv) / gap_above as above,
        (below * gap_above + above * gap_below) / (gap_below + gap_above) as slope,
        2 * (above - below) / (gap_below + gap_above) as curvature,
        case when fitted_iv > 0 then fitted_iv * sqrt(tau) end as total_vol,
        total_vol / 2 - ln(moneyness) / total_vol as d1
    from smile
    window curve as (partition by symbol, method order by strike)
)

select
    date, symbol, expiry, settlement, method, strike, iv, fitted_iv,
    -- Their equation 8.
    strike / moneyness * sqrt(tau) * exp(-d1 * d1 / 2) / sqrt(2 * pi()) * (
        1 / (strike ** 2 * fitted_iv * tau) + 2 * d1 * slope / (strike * total_vol)
        + d1 * (d1 - total_vol) * slope ** 2 / fitted_iv + curvature
    ) as density
from slopes
order by symbol, method, strike;
