#include "delta/source/remote/definitions.h"

#include <algorithm>

#include "delta/pg/module.h"
#include "delta/pg/syscache_watch.h"
#include "delta/repository/fingerprint.h"
#include "delta/source/remote/collation.h"
#include "delta/source/remote/login.h"
#include "delta/source/remote/profile.h"
#include "delta/source/remote/sql_text.h"

extern "C" {
#include "access/htup_details.h"
#include "access/transam.h"
#include "catalog/pg_collation.h"
#include "catalog/pg_type.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/typcache.h"
}

namespace delta::remote {
namespace {

/// The columns whose collation is not the default.
constexpr const char* columns_source =
    "SELECT attname,to_jsonb(o)FROM pg_attribute,pg_class c,pg_namespace n,pg_collation o"
    " WHERE(nspname,relname,relnamespace,attrelid,attcollation)=($1,$2,n.oid,c.oid,o.oid)"
    "AND o.oid>100 UNION ALL ";

constexpr const char* own_collations_source =
    "SELECT oid::text, to_jsonb(o) FROM pg_collation o WHERE oid = ANY ($1::oid[]) UNION ALL ";

/// Each lists the members of one kind of type `t`, and their places. Only those that a table needs
/// are sent.
const std::map<char, const char*> members_sql = {
    {TYPTYPE_ENUM, "SELECT enumlabel::text,enumsortorder FROM pg_enum WHERE enumtypid=t.oid"},
    {TYPTYPE_COMPOSITE,
     "SELECT concat_ws(' ',attname,f.typname,atttypmod,(SELECT collname FROM pg_collation"
     " WHERE oid=attcollation)),attnum FROM pg_attribute,pg_type f"
     " WHERE attrelid=t.typrelid AND attnum>0 AND f.oid=atttypid"},
    {TYPTYPE_RANGE,
     "SELECT concat_ws(' ',s.typname,opcname,rngcanonical<>0,(SELECT collname FROM pg_collation"
     " WHERE oid=rngcollation)),0 FROM pg_range,pg_type s,pg_opclass o"
     " WHERE(rngtypid,rngsubtype,rngsubopc)=(t.oid,s.oid,o.oid)"},
    {TYPTYPE_DOMAIN,
     "SELECT concat_ws(' ',b.typname,t.typtypmod,t.typnotnull,ARRAY(SELECT pg_get_expr(conbin,0)"
     "FROM pg_constraint WHERE contypid=t.oid AND contype='c'ORDER BY 1)),0 FROM pg_type b"
     " WHERE b.oid=t.typbasetype"},
};

using Members = std::vector<std::string>;

std::map<std::string, Members> members_by_type(const TextRows& rows) {
  std::map<std::string, Members> members;
  for (const auto& row : rows) members[row[0]].push_back(row[1]);
  return members;
}

Members those_in(Members members, const Members& others) {
  std::erase_if(members, [&](const auto& each) { return std::ranges::count(others, each) == 0; });
  return members;
}

/// Labels that only the repository has do no harm, since a row that has one is never held.
Aspects enum_differences(const Members& own, const Members& theirs) {
  const Members shared = those_in(own, theirs);
  return (shared == own ? 0 : aspect::values) |
         (shared == those_in(theirs, own) ? 0 : aspect::order);
}

Aspects type_differences(char kind, const Members& own, const Members& theirs) {
  if (kind == TYPTYPE_ENUM) return enum_differences(own, theirs);
  if (own == theirs) return 0;
  return kind == TYPTYPE_DOMAIN || theirs.empty() ? aspect::values : aspect::all;
}

Aspects collation_differences(const Collation& own, const Collation& theirs) {
  if (sort_alike(own, theirs) && classify_alike(own, theirs)) return 0;
  if (!own.deterministic || !theirs.deterministic) return aspect::all;
  return (sort_alike(own, theirs) ? 0 : aspect::order) |
         (classify_alike(own, theirs) ? 0 : aspect::letters);
}

std::map<std::string, Collation> collations_by_label(const TextRows& rows, int server_version) {
  std::map<std::string, Collation> collations;
  for (const auto& row : rows) {
    Collation& collation = collations[row[0]] = read_collation(row);
    // Its recorded version is that of its order. Its letters follow each release's Unicode tables.
    if (collation.provider == Collation::Provider::builtin) {
      collation.version = std::to_string(server_version);
    }
  }
  return collations;
}

char kind_of(Oid type) {
  return pg::call([&] { return get_typtype(type); });
}

std::string name_of(Oid type) {
  return pg::call([&] {
    HeapTuple tuple = SearchSysCacheCopy1(TYPEOID, ObjectIdGetDatum(type));
    const auto* row = reinterpret_cast<Form_pg_type>(GETSTRUCT(tuple));
    return psprintf("%s.%s", get_namespace_name(row->typnamespace), NameStr(row->typname));
  });
}

Definitions read_definitions(Oid table) {
  Definitions own{table, table_options(table)};
  repository::Record facts;
  facts.varint(address_of(own.options.server));
  facts.varint(own.options.default_collation);
  facts.string(qualified(own.options.schema_name, own.options.table_name));
  AttrNumber number = 0;
  for (const std::string& name : own.options.column_names) {
    ++number;
    if (name.empty()) continue;
    Oid type = InvalidOid;
    int32 modifier = -1;
    Oid collation = InvalidOid;
    const List* within = pg::call([&] {
      get_atttypetypmodcoll(table, number, &type, &modifier, &collation);
      return types_within(type);
    });
    if (OidIsValid(collation)) own.collations.emplace_back(name, collation);
    for (int i = 0; i < list_length(within); ++i) {
      const Oid each = list_nth_oid(within, i);
      if (each >= FirstNormalObjectId && members_sql.contains(kind_of(each))) {
        own.types[name_of(each)] = each;
      }
    }
    facts.string(name);
    facts.varint(collation);
    repository::write_type_facts(type, facts);
  }
  own.digest = std::hash<std::string_view>()(facts.view());
  return own;
}

std::map<Oid, std::shared_ptr<const Definitions>> remembered;
/// Counts invalidations, so that what was read during one is not remembered.
std::uint64_t invalidations = 0;

void forget() {
  ++invalidations;
  remembered.clear();
}

const pg::AtLoad forget_on_change([] {
  CacheRegisterRelcacheCallback([](Datum, Oid) { forget(); }, 0);
  for (const int cache : {ENUMOID, TYPEOID, COLLOID, FOREIGNSERVEROID}) {
    pg::watch_syscache(cache, [](Datum, int, uint32) { forget(); });
  }
});

}  // namespace

pg::Statement Definitions::collations_question() const {
  return {collations_sql(std::string(columns_source) + default_collation_source),
          {{options.schema_name}, {options.table_name}}};
}

pg::Statement Definitions::types_question() const {
  std::vector<std::string> names;
  std::vector<std::string> lists;
  for (const auto& [name, type] : types) {
    names.push_back(name);
    const std::string list = members_sql.at(kind_of(type));
    if (std::ranges::count(lists, list) == 0) lists.push_back(list);
  }
  return {"SELECT q,m FROM pg_type t,pg_namespace n,concat(nspname,'.',typname)q,LATERAL(" +
              joined(lists, " UNION ALL ") +
              ")l(m,p)WHERE n.oid=typnamespace AND nspname||'.'||typname=ANY($1::text[])ORDER BY p",
          {{array_text(names)}}};
}

std::vector<Trait> Definitions::unlike_collations(const TextRows& answer, int their_version) const {
  const auto label_of = [&](Oid collation) {
    if (collation == DEFAULT_COLLATION_OID) collation = options.default_collation;
    return collation <= DEFAULT_COLLATION_OID ? "" : std::to_string(collation);
  };
  std::vector<std::string> wanted = {std::to_string(options.default_collation)};
  for (const auto& column : collations) wanted.push_back(std::to_string(column.second));
  const auto own = collations_by_label(
      ask_here(collations_sql(std::string(own_collations_source) + default_collation_source),
               {array_text(wanted)}),
      own_profile().version);
  const auto theirs = collations_by_label(answer, their_version);

  std::vector<Trait> traits;
  const auto compare = [&](Oid collation, const std::string& column) {
    const std::string label = OidIsValid(collation) ? label_of(collation) : "";
    const Collation& there = theirs.at(theirs.contains(column) ? column : "");
    add_trait(traits, {collation, collation_differences(own.at(label), there)});
  };
  compare(InvalidOid, "");
  compare(DEFAULT_COLLATION_OID, "");
  for (const auto& [column, collation] : collations) compare(collation, column);
  return traits;
}

std::vector<Trait> Definitions::unlike_types(const TextRows& answer) const {
  const pg::Statement question = types_question();
  auto own = members_by_type(ask_here(question.sql, {*question.arguments[0].value}));
  auto theirs = members_by_type(answer);
  std::vector<Trait> traits;
  for (const auto& [name, type] : types) {
    add_trait(traits, {type, type_differences(kind_of(type), own[name], theirs[name])});
  }
  return traits;
}

std::shared_ptr<const Definitions> definitions_of(Oid table) {
  if (const auto known = remembered.find(table); known != remembered.end()) return known->second;
  const std::uint64_t invalidations_before = invalidations;
  auto definitions = std::make_shared<const Definitions>(read_definitions(table));
  if (invalidations == invalidations_before) remembered[table] = definitions;
  return definitions;
}

List* types_within(Oid type) {
  List* types = lappend_oid(NIL, type);
  for (int i = 0; i < list_length(types); ++i) {
    const Oid outer = list_nth_oid(types, i);
    for (const Oid inner : {getBaseType(outer), get_element_type(outer), get_range_subtype(outer),
                            get_multirange_range(outer)}) {
      if (OidIsValid(inner)) types = list_append_unique_oid(types, inner);
    }
    if (get_typtype(outer) != TYPTYPE_COMPOSITE) continue;
    TupleDesc fields = lookup_rowtype_tupdesc_copy(outer, -1);
    for (int field = 0; field < fields->natts; ++field) {
      const Oid inner = TupleDescAttr(fields, field)->atttypid;
      if (OidIsValid(inner)) types = list_append_unique_oid(types, inner);
    }
  }
  return types;
}

}  // namespace delta::remote
