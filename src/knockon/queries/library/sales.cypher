// Who sold how much of each asset in a run with fire sales, at prices before the shock.
// Without a run, it is the latest that records sales.
// $run: optional text
MATCH (r:Run {dataset: $dataset})
WHERE r.id = $run OR ($run IS NULL AND EXISTS { (r)-[p:PRICED]->() WHERE p.sold IS NOT NULL })
WITH r ORDER BY r.created DESC LIMIT 1
MATCH (r)-[p:PRICED]->(a:Asset)
UNWIND range(0, size(p.sold) - 1) AS at
OPTIONAL MATCH (n:Institution {dataset: $dataset, id: p.sellers[at]})
RETURN p.sellers[at] AS id, n.name AS name, a.id AS asset, p.sold[at] AS amount, r.id AS run_id
ORDER BY amount DESC, id, asset
