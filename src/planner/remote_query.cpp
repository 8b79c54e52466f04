// Writes a part as SQL, with PostgreSQL's own deparser. That would print the local names of foreign
// tables, so each is disguised as a CTE with a marker for a name, and the markers are replaced.

#include <algorithm>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "delta/pg/error.h"
#include "delta/pg/lifetime.h"
#include "delta/pg/parameter_codec.h"
#include "delta/planner/build.h"
#include "delta/planner/part.h"
#include "delta/planner/stability.h"
#include "delta/remote/options.h"

extern "C" {
#include "access/sysattr.h"
#include "catalog/pg_class.h"
#include "parser/parse_relation.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/ruleutils.h"
}

namespace delta::planner {
namespace {

/// One mention of a foreign table.
struct Mention {
  RangeTblEntry* entry;
  /// What stands for it in the SQL.
  std::string text;
};

std::string quoted(const std::string& name) {
  return pg::call([&] { return quote_identifier(name.c_str()); });
}

/// Whether the query names the columns of a join, and so depends on what other columns its tables
/// have at the repository.
bool names_joined_columns(const Query* query) {
  return any_node(query, [](Node* node, int) {
    if (!IsA(node, JoinExpr)) return false;
    const auto* join = castNode(JoinExpr, node);
    return join->alias != nullptr || join->usingClause != NIL || join->isNatural;
  });
}

/// Whether `remote` can be written as the table's bare name, each column under its remote name.
bool has_distinct_names(const remote::TableOptions& table) {
  std::set<std::string_view> seen;
  return std::ranges::all_of(table.column_names, [&](const std::string& name) {
    return name.empty() || seen.insert(name).second;
  });
}

void set_column_name(RangeTblEntry* entry, int index, const char* name) {
  pg::call(
      [&] { lfirst(list_nth_cell(entry->eref->colnames, index)) = makeString(pstrdup(name)); });
}

/// Gives `entry` the column names that the returned FROM item has.
std::string from_item(RangeTblEntry* entry, bool bare) {
  const remote::TableOptions table = remote::table_options(entry->relid);
  const std::string name = quoted(table.schema_name) + "." + quoted(table.table_name);
  // A view that was made before a column was added has no name for it.
  const int columns =
      std::min(list_length(entry->eref->colnames), static_cast<int>(table.column_names.size()));
  if (bare && has_distinct_names(table)) {
    for (int i = 0; i < columns; ++i) set_column_name(entry, i, table.column_names[i].c_str());
    return name;
  }

  // Only the columns in use are named, since the role may be granted no others.
  std::string list;
  for (int i = 0; i < columns; ++i) {
    if (!bms_is_member(i + 1 - FirstLowInvalidHeapAttributeNumber, entry->selectedCols)) {
      set_column_name(entry, i, "");
      continue;
    }
    const std::string local_name = strVal(list_nth(entry->eref->colnames, i));
    list += (list.empty() ? "" : ", ") + quoted(table.column_names[i]);
    if (local_name != table.column_names[i]) list += " AS " + quoted(local_name);
  }
  return "(SELECT " + list + " FROM " + name + ")";
}

/// A view's subquery has no alias, and its columns may have been renamed since it was defined.
void name_subquery(RangeTblEntry* entry) {
  const bool renamed = !equal(entry->eref->colnames, output_names(entry->subquery));
  entry->alias = makeAlias(entry->eref->aliasname, renamed ? entry->eref->colnames : NIL);
}

std::vector<Mention> disguise_tables(Query* query) {
  List* tables = NIL;
  const bool bare = pg::call([&] {
    for_each_node(query, [&](Node* node, int) {
      if (!IsA(node, RangeTblEntry)) return;
      auto* entry = castNode(RangeTblEntry, node);
      if (entry->rtekind == RTE_SUBQUERY && entry->inFromCl) name_subquery(entry);
      if (entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_FOREIGN_TABLE) {
        entry->alias = makeAlias(entry->eref->aliasname, NIL);
        tables = lappend(tables, entry);
      }
    });
    return !names_joined_columns(query);
  });
  std::vector<Mention> mentions;
  for (RangeTblEntry* entry : each<RangeTblEntry>(tables)) {
    mentions.push_back({entry, from_item(entry, bare)});
    entry->rtekind = RTE_CTE;
  }
  return mentions;
}

/// Under settings that make names and literals read the same in any session.
const char* deparse(Query* query) {
  static constexpr const char* settings[][2] = {
      {"search_path", "pg_catalog"},         {"DateStyle", "ISO"},
      {"IntervalStyle", "postgres"},         {"extra_float_digits", "3"},
      {"standard_conforming_strings", "on"}, {"quote_all_identifiers", "off"},
  };
  const int level = NewGUCNestLevel();
  for (const auto& [name, value] : settings) {
    set_config_option(name, value, PGC_USERSET, PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
  }
  const char* text = pg_get_querydef(query, false);
  AtEOXact_GUC(true, level);
  return text;
}

/// Removes the deparser's indentation, leaving literals and quoted names alone.
std::string squeezed(std::string_view text) {
  std::string result;
  char quote = 0;
  for (const char c : text) {
    if (quote == 0 && (c == ' ' || c == '\n')) {
      if (!result.empty() && result.back() != ' ' && result.back() != '(') result += ' ';
      continue;
    }
    if (c == quote) {
      quote = 0;
    } else if (quote == 0 && (c == '\'' || c == '"')) {
      quote = c;
    }
    result += c;
  }
  return result;
}

/// False if a marker is there twice, which means that the user's own text has it.
bool replace_markers(std::string& sql, const std::vector<Mention>& mentions) {
  for (const Mention& mention : mentions) {
    const std::string_view marker = mention.entry->ctename;
    const std::size_t place = sql.find(marker);
    if (place == std::string::npos) continue;
    if (sql.find(marker, place + 1) != std::string::npos) return false;
    sql.replace(place, marker.size(), mention.text);
  }
  return true;
}

std::string sql_for(Query* original) {
  Query* query = pg::call([&] { return copy_of(original); });
  const std::vector<Mention> mentions = disguise_tables(query);
  for (int attempt = 0;; ++attempt) {
    std::string sql = squeezed(pg::call([&] {
      int number = 0;
      for (const Mention& mention : mentions) {
        mention.entry->ctename = psprintf("delta_%d_%d_table", attempt, number++);
      }
      return deparse(query);
    }));
    if (replace_markers(sql, mentions)) return sql;
    pg::check_for_interrupts();
  }
}

std::vector<wire::Query::Setting> settings_for(const Query* query) {
  Dependencies dependencies = 0;
  pg::call([&] {
    for_each_node(query, [&](Node* node, int) { dependencies |= dependencies_of(node); });
  });
  std::vector<wire::Query::Setting> settings;
  for (const CarriedSetting& setting : carried_settings) {
    if ((dependencies & setting.flag) == 0) continue;
    settings.push_back(
        {setting.name, pg::call([&] { return GetConfigOption(setting.name, false, false); })});
  }
  return settings;
}

/// A memory context for the length of a scope.
class Scratch {
 public:
  Scratch()
      : context_(pg::call([] {
          return AllocSetContextCreate(CurrentMemoryContext, "delta deparse",
                                       ALLOCSET_DEFAULT_SIZES);
        })),
        previous_(MemoryContextSwitchTo(context_)) {}
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch() {
    MemoryContextSwitchTo(previous_);
    MemoryContextDelete(context_);
  }

 private:
  MemoryContext context_;
  MemoryContext previous_;
};

}  // namespace

wire::Query remote_query(Query* query, Oid /*server*/, ParamListInfo parameters) {
  const Scratch scratch;
  wire::Query result{.sql = sql_for(query), .settings = settings_for(query)};
  for (int i = 0; parameters != nullptr && i < parameters->numParams; ++i) {
    const ParamExternData& parameter = parameters->params[i];
    result.parameters.push_back(
        pg::to_parameter(parameter.ptype, parameter.value, parameter.isnull));
  }
  return result;
}

}  // namespace delta::planner
