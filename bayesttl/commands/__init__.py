"""One file for each public function: the only place that joins the parts."""
