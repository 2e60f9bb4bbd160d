package xmltree_test

import (
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/base/xmltree"
)

func TestNestingIsLimited(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }
	if _, err := xmltree.Parse(nested(64)); err != nil {
		t.Errorf("64 levels give %v", err)
	}
	if _, err := xmltree.Parse(nested(65)); err == nil || !strings.Contains(err.Error(), "the limit of 64") {
		t.Errorf("65 levels give %v", err)
	}
}
