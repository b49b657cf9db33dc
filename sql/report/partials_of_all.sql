-- The stored partial results, which cover all symbols.
create temp view partials as
from cv_partials;
