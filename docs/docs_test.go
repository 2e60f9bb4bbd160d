package docs_test

import (
	"go/ast"
	"go/constant"
	"go/types"
	"io/fs"
	"maps"
	"net/url"
	"os"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/russross/blackfriday/v2"
	"golang.org/x/tools/go/packages"
)

const (
	module = "github.com/mcue/mcue"
	// root is the top of the repository. Every other path in this file starts there.
	root            = ".."
	troubleshooting = "docs/troubleshooting.md"
)

// TestEveryWarningCodeIsExplained holds the troubleshooting page against the code, in both directions.
func TestEveryWarningCodeIsExplained(t *testing.T) {
	inSource := codesInSource(t)
	explained := explainedCodes(t)
	for _, code := range slices.Sorted(maps.Keys(inSource)) {
		if !explained[code] {
			t.Errorf("%s: the warning code %s has no row in %s", inSource[code], code, troubleshooting)
		}
	}
	for _, code := range slices.Sorted(maps.Keys(explained)) {
		if inSource[code] == "" {
			t.Errorf("%s explains the warning code %s, which the source does not have", troubleshooting, code)
		}
	}
}

// codesInSource returns each warning code of the product, with a place where it stands.
func codesInSource(t *testing.T) map[string]string {
	t.Helper()
	config := &packages.Config{
		Mode: packages.NeedName | packages.NeedSyntax | packages.NeedTypes | packages.NeedTypesInfo,
		Dir:  root,
		// Only the Linux build has the whole agent.
		Env: append(os.Environ(), "GOOS=linux"),
	}
	loaded, err := packages.Load(config, "./...")
	if err != nil {
		t.Fatal(err)
	}
	codes := make(map[string]string)
	for _, pkg := range loaded {
		if len(pkg.Errors) > 0 {
			t.Fatalf("%s does not compile: %v", pkg.PkgPath, pkg.Errors)
		}
		for expr := range pkg.TypesInfo.Types {
			for _, candidate := range codeExpressions(pkg.TypesInfo, expr) {
				if code := constantText(pkg.TypesInfo.Types[candidate].Value); code != "" {
					codes[code] = pkg.Fset.Position(candidate.Pos()).String()
				}
			}
		}
	}
	return codes
}

// codeExpressions returns the parts of expr that give a warning code.
// Most codes have a type named WarningCode. Those about files may be plain strings, because the public
// groupcfg.Warning has one, and so are known by the parameter or the field that takes them.
func codeExpressions(info *types.Info, expr ast.Expr) []ast.Expr {
	if isNamed(info.TypeOf(expr), "WarningCode") {
		return []ast.Expr{expr}
	}
	switch expr := expr.(type) {
	case *ast.CallExpr:
		return codeArguments(info, expr)
	case *ast.CompositeLit:
		return codeFields(info, expr)
	}
	return nil
}

// codeArguments returns what a call of a Warnf method passes as its parameter "code".
func codeArguments(info *types.Info, call *ast.CallExpr) []ast.Expr {
	method, isMethod := call.Fun.(*ast.SelectorExpr)
	signature, isFunction := info.TypeOf(call.Fun).(*types.Signature)
	if !isMethod || !isFunction || method.Sel.Name != "Warnf" {
		return nil
	}
	for i := range signature.Params().Len() {
		if signature.Params().At(i).Name() == "code" {
			return call.Args[i : i+1]
		}
	}
	return nil
}

// codeFields returns what a literal of a type named Warning gives as its field Code.
func codeFields(info *types.Info, literal *ast.CompositeLit) []ast.Expr {
	literalType := info.TypeOf(literal)
	fields, isStruct := literalType.Underlying().(*types.Struct)
	if !isStruct || !isNamed(literalType, "Warning") {
		return nil
	}
	for i, value := range literal.Elts {
		name := fields.Field(i).Name()
		if keyed, ok := value.(*ast.KeyValueExpr); ok {
			name = types.ExprString(keyed.Key)
			value = keyed.Value
		}
		if name == "Code" {
			return []ast.Expr{value}
		}
	}
	return nil
}

// isNamed reports whether a type is one of this module's that has the given name.
func isNamed(t types.Type, name string) bool {
	named, ok := types.Unalias(t).(*types.Named)
	return ok && named.Obj().Name() == name && strings.HasPrefix(named.Obj().Pkg().Path(), module)
}

// constantText returns a code as the manual writes it: a word, or the number in a server's refusal.
// It returns "" for what is not constant, and for the zero values, which mean "no code".
func constantText(value constant.Value) string {
	switch {
	case value == nil:
		return ""
	case value.Kind() == constant.String:
		return constant.StringVal(value)
	case constant.Sign(value) == 0:
		return ""
	}
	return value.String()
}

// explainedCodes returns the first cell of each row, in the troubleshooting page's tables of codes.
func explainedCodes(t *testing.T) map[string]bool {
	t.Helper()
	codes := make(map[string]bool)
	for _, table := range descendants(readPage(t, troubleshooting), blackfriday.Table) {
		rows := descendants(table, blackfriday.TableRow)
		if textOf(rows[0].FirstChild) != "Code" {
			continue
		}
		for _, row := range rows[1:] {
			code := textOf(row.FirstChild)
			if codes[code] {
				t.Errorf("%s has two rows for %s", troubleshooting, code)
			}
			isEmpty := func(cell *blackfriday.Node) bool { return textOf(cell) == "" }
			if slices.ContainsFunc(descendants(row, blackfriday.TableCell), isEmpty) {
				t.Errorf("%s must say both what %s means and what to do", troubleshooting, code)
			}
			codes[code] = true
		}
	}
	return codes
}

// TestLinksResolve follows every relative link, which must work in an installed package as it does in the repository.
func TestLinksResolve(t *testing.T) {
	for _, name := range pageNames(t) {
		for _, link := range linksOf(readPage(t, name)) {
			if fault := linkFault(t, name, link); fault != "" {
				t.Errorf("%s: the link %s %s", name, link, fault)
			}
		}
	}
}

func pageNames(t *testing.T) []string {
	t.Helper()
	names := []string{"README.md"}
	err := fs.WalkDir(os.DirFS(root), "docs", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".md" {
			names = append(names, name)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return names
}

var htmlLink = regexp.MustCompile(`(?:src|href)="([^"]*)"`)

// linksOf returns the targets of a page's links and images, whether they are written in Markdown or in HTML.
func linksOf(page *blackfriday.Node) []string {
	var links []string
	for _, node := range descendants(page, blackfriday.Link, blackfriday.Image) {
		links = append(links, string(node.Destination))
	}
	for _, node := range descendants(page, blackfriday.HTMLSpan, blackfriday.HTMLBlock) {
		for _, match := range htmlLink.FindAllStringSubmatch(string(node.Literal), -1) {
			links = append(links, match[1])
		}
	}
	return links
}

// linkFault says what is wrong with a link on the page from, or returns "".
func linkFault(t *testing.T, from, link string) string {
	t.Helper()
	address, err := url.Parse(link)
	if err != nil {
		return "is malformed"
	}
	if address.IsAbs() {
		return ""
	}
	target := from
	if address.Path != "" {
		target = path.Join(path.Dir(from), address.Path)
	}
	if path.IsAbs(address.Path) || !isShipped(target) {
		return "leads to a file that the packages do not ship"
	}
	if _, err := os.Stat(path.Join(root, target)); err != nil {
		return "leads to no file"
	}
	if address.Fragment != "" && !anchorsOf(readPage(t, target))[address.Fragment] {
		return "leads to no heading"
	}
	return ""
}

// isShipped reports whether the packages hold a file or folder at the same place beside the manual.
func isShipped(name string) bool {
	top, _, _ := strings.Cut(name, "/")
	if top == "docs" || top == "examples" {
		return path.Ext(name) != ".go"
	}
	return slices.Contains([]string{"README.md", "announce/companion.cddl", "internal/control/api/openapi.yaml"}, name)
}

var notInAnchor = regexp.MustCompile(`[^\pL\pN_ -]`)

// anchorsOf returns the anchors that GitHub gives to a page's headings. It numbers those that are repeated.
func anchorsOf(page *blackfriday.Node) map[string]bool {
	anchors := make(map[string]bool)
	for _, heading := range descendants(page, blackfriday.Heading) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(textOf(heading)), "")
		plain := strings.ReplaceAll(words, " ", "-")
		anchor := plain
		for n := 1; anchors[anchor]; n++ {
			anchor = plain + "-" + strconv.Itoa(n)
		}
		anchors[anchor] = true
	}
	return anchors
}

func readPage(t *testing.T, name string) *blackfriday.Node {
	t.Helper()
	text, err := os.ReadFile(path.Join(root, name))
	if err != nil {
		t.Fatal(err)
	}
	return blackfriday.New(blackfriday.WithExtensions(blackfriday.CommonExtensions)).Parse(text)
}

// descendants returns the nodes of the given kinds under parent, in the order of the page.
func descendants(parent *blackfriday.Node, kinds ...blackfriday.NodeType) []*blackfriday.Node {
	var found []*blackfriday.Node
	for child := parent.FirstChild; child != nil; child = child.Next {
		if slices.Contains(kinds, child.Type) {
			found = append(found, child)
		}
		found = append(found, descendants(child, kinds...)...)
	}
	return found
}

// textOf returns the words under a node, without their markup.
func textOf(node *blackfriday.Node) string {
	var text strings.Builder
	for _, leaf := range descendants(node, blackfriday.Text, blackfriday.Code) {
		text.Write(leaf.Literal)
	}
	return text.String()
}
