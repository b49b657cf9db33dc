-- The zero curves of a few dates.
select currency, date, tau, rate, source
from rates
where date between $first and $last and date in $dates
order by currency, date, tau;
