// The largest exposures of one institution to another, summed over all layers.
// $limit: integer = 10
MATCH (l:Institution {dataset: $dataset})
// Lender by lender, so that memory does not grow with the dataset.
CALL (l) {
  MATCH (l)-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]->(b:Institution)
  RETURN b, sum(c.amount) AS amount, max(c.estimated) AS estimated
  ORDER BY amount DESC, b.id LIMIT $limit
}
RETURN l.id AS lender, l.name AS lender_name, b.id AS borrower, b.name AS borrower_name,
       amount, estimated
ORDER BY amount DESC, lender, borrower
LIMIT $limit
