#pragma once

// The rules behind choose.h, and what they share. To add one, write a function that proposes, and
// list it in choose.cpp.

#include <initializer_list>
#include <string>
#include <string_view>
#include <vector>

#include "delta/core/choice/choose.h"

namespace delta::choice {

struct Proposal {
  /// From 0 to about 100. Of equal ones, the first wins.
  double weight = 0;
  Choice choice;
};
using Proposals = std::vector<Proposal>;

/// Positions on the sky, on the Earth and in a plane.
void propose_positions(const Table& table, Proposals& out);
/// Tenants, parents, and other values that many rows share.
void propose_shared_values(const Table& table, Proposals& out);
/// Times, and other indexed numbers.
void propose_ranges(const Table& table, Proposals& out);

using Words = std::initializer_list<std::string_view>;

std::string lowered(std::string name);
/// In lower case: "tenantID", "TenantId" and "tenant_id" all have "tenant" and "id".
std::vector<std::string> words_of(std::string_view name);
bool is_among(std::string_view word, Words words);
bool has_word(std::string_view name, Words words);
/// As partition_by and SQL read it.
std::string spelled(const std::string& name);

/// Null if it may not be named.
const Column* column_named(const Table& table, std::string_view name);
bool is_number(const Column& column);
/// By its type, or by its name if it is a number.
bool is_time(const Column& column);

/// The ways in which searches of a table can begin with one column.
struct Access {
  /// It leads an index, of any of the next three kinds or another.
  bool index = false;
  bool composite_index = false;
  bool primary_key = false;
  /// It is unique by itself, or leads a unique key and nearly is.
  bool unique = false;
  bool partitions = false;
};
Access access_by(const Table& table, const Column& column);

}  // namespace delta::choice
