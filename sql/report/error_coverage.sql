-- How many quotes each method was scored on, by protocol and date.
select protocol, method, date, sum(n)::bigint as n
from cv_partials
where date between $first and $last and date in (select date from days)
group by all;
