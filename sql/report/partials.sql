-- One method's partial results on the dates in `compared`.
select partials.*
from cv_partials as partials
semi join compared using (protocol, method, date)
where date between $first and $last and method = $method;
