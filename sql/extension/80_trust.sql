
-- These two are for the other servers of a fleet or pool, and pass over every other check. So only
-- a grant made for that purpose may open them, and not ALTER DEFAULT PRIVILEGES.
REVOKE ALL ON FUNCTION delta.lend(bytea), delta.pool_serve(bytea) FROM PUBLIC;

DO $$
DECLARE
    granted record;
BEGIN
    FOR granted IN
        SELECT DISTINCT p.oid::regprocedure AS function, a.grantee::regrole
        FROM pg_proc p, aclexplode(p.proacl) a
        WHERE p.oid IN ('delta.lend(bytea)'::regprocedure, 'delta.pool_serve(bytea)'::regprocedure)
            AND a.grantee <> p.proowner
    LOOP
        EXECUTE format('REVOKE ALL ON FUNCTION %s FROM %s', granted.function, granted.grantee);
    END LOOP;
END
$$;
