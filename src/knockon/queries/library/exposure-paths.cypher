// Chains of lending from one institution to another, strongest first.
// $id: text
// $to_id: text
// $steps: integer from 2 to 4 = 3
// $limit: integer = 20
MATCH (a:Institution {dataset: $dataset, id: $id}),
      (z:Institution {dataset: $dataset, id: $to_id})
USING INDEX SEEK a:Institution(dataset, id)
USING INDEX SEEK z:Institution(dataset, id)
CALL (a, z) {
  MATCH (a)-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]->(n)
  RETURN n, sum(c.amount) AS first, null AS last
  UNION ALL
  MATCH (z)<-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]-(n)
  RETURN n, null AS first, sum(c.amount) AS last
}
WITH a, z, n, max(first) AS first, max(last) AS last WHERE n <> a
WITH a, z, n, first, CASE WHEN n <> z THEN last END AS last
WITH a, z, n, first, last, CASE WHEN first < last THEN first WHEN last <= first THEN last END AS both
ORDER BY both DESC
// No link that is weaker than the last of enough two-step chains can be part of the answer.
WITH a, z, collect([n, first, last]) AS near, coalesce(collect(both)[$limit - 1], 0) AS floor
WITH a, z, floor, [x IN near WHERE x[1] >= floor | [x[0], x[1]]] AS firsts,
     [x IN near WHERE x[2] >= floor | [x[0], x[2]]] AS lasts
WITH *, [x IN firsts | x[0]] AS starts, [x IN lasts | x[0]] AS ends
// Chains grow from both ends, the narrower first, and are joined where they meet.
CALL (a, z, floor, firsts, lasts, starts, ends) {
  UNWIND firsts AS x RETURN x[0] AS meet, [[a, x[0]], x[1]] AS head, null AS tail
  UNION ALL
  UNWIND [[z, null]] + lasts AS x
  RETURN x[0] AS meet, null AS head, [CASE x[0] WHEN z THEN [] ELSE [z] END, x[1]] AS tail
  UNION ALL
  UNWIND CASE WHEN $steps > 3 OR $steps = 3 AND size(starts) <= size(ends) THEN firsts END AS x
  WITH x[0] AS n, x[1] AS outer
  MATCH (n)-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]->(meet)
  WHERE $steps > 3 OR meet IN ends
  WITH n, outer, meet, sum(c.amount) AS inner WHERE inner >= floor
  RETURN meet, [[a, n, meet], CASE WHEN inner < outer THEN inner ELSE outer END] AS head, null AS tail
  UNION ALL
  UNWIND CASE WHEN $steps > 3 OR $steps = 3 AND size(starts) > size(ends) THEN lasts END AS x
  WITH x[0] AS n, x[1] AS outer
  MATCH (n)<-[c:LOAN|DEPOSIT|REPO|BOND|DERIVATIVE|EQUITY|GUARANTEE]-(meet)
  WHERE $steps > 3 OR meet IN starts
  WITH n, outer, meet, sum(c.amount) AS inner WHERE inner >= floor
  RETURN meet, null AS head, [[n, z], CASE WHEN inner < outer THEN inner ELSE outer END] AS tail
}
WITH meet, collect(head) AS heads, collect(tail) AS tails
UNWIND heads AS head UNWIND tails AS tail
WITH head[0] + tail[0] AS chain,
     min(CASE WHEN tail[1] < head[1] THEN tail[1] ELSE head[1] END) AS weakest_link
WHERE none(n IN chain[1..-1] WHERE single(m IN chain WHERE m = n) = false)
RETURN [n IN chain | n.id] AS path, size(chain) - 1 AS steps, weakest_link
ORDER BY weakest_link DESC, path LIMIT $limit
