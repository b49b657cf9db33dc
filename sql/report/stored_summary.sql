-- The stored summary of the methods and protocols in `compared`.
from cv_summary
semi join compared using (protocol, method);
