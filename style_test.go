package mcue_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

// maxTerms is the most terms that a condition may have before it needs a name.
const maxTerms = 3

// TestOneStepALine holds the two rules of style that no linter has.
func TestOneStepALine(t *testing.T) {
	files := token.NewFileSet()
	err := filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		for node := range ast.Preorder(file) {
			if fault := styleFault(node); fault != "" {
				t.Errorf("%v: %s", files.Position(node.Pos()), fault)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}

func styleFault(node ast.Node) string {
	var setUp ast.Stmt
	var conditions []ast.Expr
	switch node := node.(type) {
	case *ast.IfStmt:
		setUp, conditions = node.Init, []ast.Expr{node.Cond}
	case *ast.SwitchStmt:
		setUp = node.Init
	case *ast.CaseClause:
		conditions = node.List
	case *ast.ForStmt:
		conditions = []ast.Expr{node.Cond}
	}
	if setUp != nil && !declares(setUp) {
		return "an assignment or a call hides in the condition; give it a line of its own"
	}
	for _, condition := range conditions {
		if terms(condition) > maxTerms {
			return "the condition has more than three terms; give it a name"
		}
	}
	return ""
}

func declares(statement ast.Stmt) bool {
	assignment, ok := statement.(*ast.AssignStmt)
	return ok && assignment.Tok == token.DEFINE
}

func terms(condition ast.Expr) int {
	switch condition := condition.(type) {
	case *ast.ParenExpr:
		return terms(condition.X)
	case *ast.UnaryExpr:
		return terms(condition.X)
	case *ast.BinaryExpr:
		if condition.Op == token.LAND || condition.Op == token.LOR {
			return terms(condition.X) + terms(condition.Y)
		}
	}
	return 1
}
