-- Two markers that the planner hook writes into queries. Anyone may be given a plan that has them.

CREATE FUNCTION delta.part(internal) RETURNS SETOF record
  LANGUAGE c STABLE PARALLEL RESTRICTED AS 'MODULE_PATHNAME', 'delta_part';
COMMENT ON FUNCTION delta.part(internal) IS
  'Stands for a subquery that reads one repository, while the query around it is planned';
GRANT EXECUTE ON FUNCTION delta.part(internal) TO PUBLIC;

CREATE FUNCTION delta.as_typed_support(internal) RETURNS internal
  LANGUAGE c IMMUTABLE STRICT AS 'MODULE_PATHNAME', 'delta_as_typed_support';
COMMENT ON FUNCTION delta.as_typed_support(internal) IS
  'Removes delta.as_typed from around local values';
REVOKE ALL ON FUNCTION delta.as_typed_support(internal) FROM PUBLIC;

-- PostgreSQL does not inline an SQL function that repeats an argument costing more than 10.
CREATE FUNCTION delta.as_typed(anyelement) RETURNS anyelement
  LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 11 SUPPORT delta.as_typed_support
  AS 'MODULE_PATHNAME', 'delta_as_typed';
COMMENT ON FUNCTION delta.as_typed(anyelement) IS
  'Returns its argument, and keeps the call around it from being inlined';
GRANT EXECUTE ON FUNCTION delta.as_typed(anyelement) TO PUBLIC;
