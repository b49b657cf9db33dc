-- The risk reversal (call minus put) and the butterfly (their mean minus at the money), in
-- volatility, on each date and at each standard maturity.
create or replace macro risk_reversal(of_symbol, at_delta := 25, by_method := 'arbfree') as table
select
    date,
    days,
    avg(iv) filter (abs(delta) = 50) as atm_iv,
    max(iv) filter (delta = at_delta) as call_iv,
    max(iv) filter (delta = -at_delta) as put_iv,
    call_iv - put_iv as risk_reversal,
    (call_iv + put_iv) / 2 - atm_iv as butterfly,
    bool_or(is_extrapolated) as is_extrapolated
from warehouse.surface_grid
where symbol = of_symbol and method = by_method
    and abs(delta) in (50, case
        when at_delta in (10, 15, 20, 25, 30, 35, 40, 45) then at_delta
        else error('at_delta is in percent, from 10 to 45 in steps of 5')
    end)
group by date, days
order by date, days;
