// Who defaulted in the latest stress run, when, and through whom above all.
// needs: run_id (stress)
MATCH (i:Institution {dataset: $dataset})
WHERE i.defaulted
CALL {
  WITH i
  OPTIONAL MATCH (own:DefaultEvent {run_id: i.run_id, id: i.id})-[c:CAUSED_BY]->(source)
  USING INDEX SEEK own:DefaultEvent(run_id, id)
  RETURN c.channel AS channel, CASE WHEN NOT source:Run THEN source.id END AS through,
         c.share AS share
  ORDER BY share DESC, channel, through LIMIT 1
}
RETURN i.id AS id, i.name AS name, i.country AS country, i.default_round AS default_round,
       i.default_cause AS default_cause, i.loss AS loss, i.equity_after AS equity_after,
       channel, through, share
ORDER BY default_round, loss DESC, id
