package mcue_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/mcue/mcue"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// declarations is what a package's source declares.
type declarations struct {
	// aliasDocs holds the comment of each alias, by what it stands for, such as "api.Status".
	aliasDocs map[string]string
	// constants holds the exported ones that are text, as their type, if any, and their value.
	constants []string
}

func declarationsIn(t *testing.T, folder string) declarations {
	found := declarations{aliasDocs: make(map[string]string)}
	for _, path := range testenv.Glob(t, filepath.Join(folder, "*.go")) {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		testenv.Must(t, err)
		for _, declaration := range file.Decls {
			if general, ok := declaration.(*ast.GenDecl); ok {
				found.add(general)
			}
		}
	}
	return found
}

func (d *declarations) add(declaration *ast.GenDecl) {
	for _, spec := range declaration.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			if spec.Assign.IsValid() && spec.Name.IsExported() {
				d.aliasDocs[types.ExprString(spec.Type)] = declaration.Doc.Text()
			}
		case *ast.ValueSpec:
			if declaration.Tok != token.CONST || !spec.Names[0].IsExported() {
				continue
			}
			constant := types.ExprString(spec.Values[0])
			if spec.Type != nil {
				constant = types.ExprString(spec.Type) + " " + constant
			}
			d.constants = append(d.constants, constant)
		}
	}
}

// reach adds a type to a set, with every type that a caller can get at from it.
func reach(t reflect.Type, reached map[reflect.Type]bool) {
	if reached[t] {
		return
	}
	reached[t] = true
	var next []reflect.Type
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Chan:
		next = append(next, t.Elem())
	case reflect.Map:
		next = append(next, t.Key(), t.Elem())
	case reflect.Func:
		next = slices.AppendSeq(slices.Collect(t.Ins()), t.Outs())
	case reflect.Struct:
		for field := range t.Fields() {
			if field.IsExported() {
				next = append(next, field.Type)
			}
		}
	default:
	}
	for method := range t.Methods() {
		next = append(next, method.Type)
	}
	for _, other := range next {
		reach(other, reached)
	}
}

// ownMembers returns the names of a type's fields and methods, without those that embedding brings.
func ownMembers(t reflect.Type) (names []string) {
	if t.Kind() != reflect.Struct {
		return nil
	}
	promoted := make(map[string]bool)
	for field := range t.Fields() {
		names = append(names, field.Name)
		for method := range field.Type.Methods() {
			promoted[method.Name] = promoted[method.Name] || field.Anonymous
		}
	}
	for method := range t.Methods() {
		if !promoted[method.Name] {
			names = append(names, method.Name)
		}
	}
	return names
}

// "go doc" shows an alias without its fields, so its comment has to list them.
func TestEveryTypeThatACallerMeetsHasAPublicNameAndItsFieldsDescribed(t *testing.T) {
	reached := make(map[reflect.Type]bool)
	reach(reflect.TypeOf(mcue.Start), reached)
	reach(reflect.TypeOf(mcue.Dial), reached)
	reach(reflect.TypeFor[*mcue.Error](), reached)
	if !reached[reflect.TypeFor[api.ServerDelivery]()] {
		t.Fatal("the walk stops short")
	}
	docs := declarationsIn(t, ".").aliasDocs
	for internal := range reached {
		if !strings.Contains(internal.PkgPath(), "/mcue/internal/") {
			continue
		}
		doc, named := docs[internal.String()]
		if !named {
			t.Errorf("%v has no alias in this package", internal)
			continue
		}
		for _, member := range ownMembers(internal) {
			if !regexp.MustCompile(`(?m)^\t(\w+, )*` + member + `\b`).MatchString(doc) {
				t.Errorf("the comment on the alias of %v does not list %s", internal, member)
			}
		}
	}
}

func TestTheConstantsAreThoseOfTheControlAPI(t *testing.T) {
	public := declarationsIn(t, ".").constants
	internal := declarationsIn(t, "internal/control/api").constants
	for _, constant := range internal {
		if !slices.Contains(public, constant) {
			t.Errorf("%s has no public name", constant)
		}
	}
	for _, constant := range public {
		if !slices.Contains(internal, constant) {
			t.Errorf("the agent never gives %s", constant)
		}
	}
}

func TestEveryCommandOfTheControlAPIIsAMethod(t *testing.T) {
	for command := range reflect.TypeFor[api.Agent]().Methods() {
		if _, found := reflect.TypeFor[*mcue.Agent]().MethodByName(command.Name); !found {
			t.Errorf("Agent has no method %s", command.Name)
		}
	}
}
