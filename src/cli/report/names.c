#include "cli/report/names.h"

#include "cli/text.h"

#include <stdlib.h>
#include <string.h>

char *__cxa_demangle(const char *name, char *buffer, size_t *length, int *status);

enum { LONGEST_NAME = 80 };

static const char anonymous[] = "(anonymous namespace)";

bool name_is_mangled(const char *symbol)
{
    return symbol && g_str_has_prefix(symbol, "_Z");
}

const char *name_readable(const char *symbol)
{
    static const char *const suffixes[] = {"@",     ".constprop.", ".isra.", ".part.",
                                           ".cold", ".lto_priv.",  ".llvm."};
    if (!symbol)
        return NULL;
    g_autofree char *plain = g_strdup(symbol);
    for (size_t i = 0; i < COUNT_OF(suffixes); i++) {
        char *suffix = strstr(plain, suffixes[i]);
        if (suffix && suffix != plain)
            *suffix = '\0';
    }
    char *demangled = name_is_mangled(plain) ? __cxa_demangle(plain, NULL, NULL, NULL) : NULL;
    const char *readable = text_intern(demangled ?: plain);
    free(demangled);
    return readable;
}

/* A word, or one other character. So that they open and close nothing, the brackets of an operator
 * and of an anonymous namespace belong to their word. */
static size_t token_length(const char *at)
{
    static const char *const operators[] = {"<<", ">>", "<=>", "<", ">", "->", "()", "[]", " "};
    if (g_str_has_prefix(at, anonymous))
        return strlen(anonymous);
    size_t length = 0;
    while (g_ascii_isalnum(at[length]) || at[length] == '_')
        length++;
    bool is_operator = length == strlen("operator") && g_str_has_prefix(at, "operator");
    for (size_t i = 0; is_operator && i < COUNT_OF(operators); i++) {
        if (g_str_has_prefix(at + length, operators[i]))
            return length + strlen(operators[i]);
    }
    return g_str_has_prefix(at, "->") ? 2 : MAX(length, 1);
}

/* The end of the token at `at`, or of all that it opens. */
static const char *skip(const char *at)
{
    int depth = 0;
    do {
        size_t length = token_length(at);
        if (length == 1)
            depth += (strchr("<([{", *at) != NULL) - (strchr(">)]}", *at) != NULL);
        at += length;
    } while (depth > 0 && *at);
    return at;
}

static bool opens_parameters(const char *name, const char *at)
{
    return *at == '(' && at > name && at[-1] != ' ' && !g_str_has_prefix(at, anonymous);
}

static const char *skip_return_type(const char *name)
{
    const char *start = name;
    for (const char *at = name; *at && !opens_parameters(name, at); at = skip(at)) {
        if (token_length(at) > strlen("operator") && g_str_has_prefix(at, "operator"))
            break;
        if (*at == ' ' && !strchr("<(", at[1]))
            start = at + 1;
    }
    return start;
}

/* Keeps template arguments down to `levels`. */
static GString *elide(const char *name, int levels, bool keep_parameters)
{
    GString *text = g_string_new(NULL);
    int level = 0;
    for (const char *at = name, *next; *at; at = next) {
        bool cuts_parameters = !keep_parameters && opens_parameters(name, at) && at[1] != ')';
        if (cuts_parameters || (*at == '<' && level >= levels)) {
            g_string_append(text, *at == '<' ? "<...>" : "(...)");
            next = skip(at);
        } else {
            level += (*at == '<') - (*at == '>');
            next = at + token_length(at);
            g_string_append_len(text, at, next - at);
        }
    }
    return text;
}

static const char *shorten(const char *name)
{
    static const char *const spellings[][2] = {
        {"std::__cxx11::", "std::"},
        {"std::__1::", "std::"},
        {"[abi:cxx11]", ""},
        {"std::basic_string<char, std::char_traits<char>, std::allocator<char> >", "std::string"},
    };
    g_autoptr(GString) plain = g_string_new(name);
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        g_string_replace(plain, spellings[i][0], spellings[i][1], 0);
    const char *rest = skip_return_type(plain->str);
    for (int levels = 2; levels >= 0; levels--) {
        g_autoptr(GString) text = elide(rest, levels, true);
        if (text->len <= LONGEST_NAME)
            return text_intern(text->str);
    }
    g_autoptr(GString) text = elide(rest, 0, false);
    return text_intern(text->str);
}

static const char *qualify(const char *name)
{
    g_autoptr(GString) text = g_string_new(NULL);
    bool after_parameters = false; /* until the name of something local to the function */
    for (const char *at = skip_return_type(name); *at; at = skip(at)) {
        after_parameters = opens_parameters(name, at) || (after_parameters && *at != ':');
        if (!after_parameters && *at != '<' && !g_str_has_prefix(at, "[abi:"))
            g_string_append_len(text, at, skip(at) - at);
    }
    return text_intern(g_strchomp(text->str));
}

static const char *unqualify(const char *name)
{
    const char *start = name_qualified(name);
    for (const char *at = start; *at; at = skip(at)) {
        if (*at == ':')
            start = at + 1;
    }
    return text_intern(start);
}

static const char *remember(GHashTable **results, const char *name,
                            const char *(*convert)(const char *))
{
    if (!*results)
        *results = g_hash_table_new(NULL, NULL);
    const char *result = g_hash_table_lookup(*results, name);
    if (!result) {
        result = convert(name);
        g_hash_table_insert(*results, (char *)name, (char *)result);
    }
    return result;
}

const char *name_shortened(const char *name)
{
    static GHashTable *results;
    return strlen(name) <= LONGEST_NAME ? name : remember(&results, name, shorten);
}

const char *name_qualified(const char *name)
{
    static GHashTable *results;
    return remember(&results, name, qualify);
}

const char *name_unqualified(const char *name)
{
    static GHashTable *results;
    return remember(&results, name, unqualify);
}
