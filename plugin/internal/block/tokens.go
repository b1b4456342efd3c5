package block

import (
	"slices"

	"github.com/dialtree/dialtree/internal/authority"
)

// enumweb defines the tokens of a block, and enum's tables say what each may write.

// DefineToken notes that a listener knows a token of this name.
func (b *Block) DefineToken(name string) { b.definedTokens = append(b.definedTokens, name) }

// DefinesToken reports whether DefineToken was called with a name.
func (b *Block) DefinesToken(name string) bool { return slices.Contains(b.definedTokens, name) }

// GrantToken notes that a table has a `write` line for a token.
func (b *Block) GrantToken(name string) { b.grantedTokens = append(b.grantedTokens, name) }

// GrantsToken reports whether GrantToken was called with a name.
func (b *Block) GrantsToken(name string) bool { return slices.Contains(b.grantedTokens, name) }

// WrittenTables returns the table with a name in each zone that has one, as a token may use it.
func (b *Block) WrittenTables(name, token string) (tables authority.WrittenTables) {
	for _, z := range b.enum.Zones {
		if table, ok := z.WrittenTable(name, token); ok {
			tables = append(tables, table)
		}
	}
	return tables
}
