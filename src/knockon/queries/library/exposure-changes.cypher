// The largest changes in bilateral exposures since an earlier dataset, matched by id.
// $earlier: dataset
// $id: optional text
// $limit: integer = 20
UNWIND [[$earlier, 0], [$dataset, 1]] AS date
CALL {
  WITH date
  MATCH (l:Institution {dataset: date[0], id: $id})
  USING INDEX SEEK l:Institution(dataset, id) RETURN l
  UNION
  WITH date
  WITH date WHERE $id IS NULL MATCH (l:Institution {dataset: date[0]}) RETURN l
}
// Lender by lender, so that memory does not grow with the datasets.
WITH l.id AS lender, collect([l, date[1]]) AS twins
CALL (twins) {
  UNWIND twins AS twin WITH twin[0] AS l, twin[1] AS later
  MATCH (l)-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]->(b:Institution)
  RETURN b.id AS borrower, sum(c.amount * (1 - later)) AS before, sum(c.amount * later) AS after,
         max(c.estimated) AS estimated
}
WITH * WHERE before <> after
RETURN lender, borrower, before, after, after - before AS change, estimated
ORDER BY abs(change) DESC, lender, borrower LIMIT $limit
