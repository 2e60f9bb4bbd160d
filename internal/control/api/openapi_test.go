package api

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.yaml.in/yaml/v3"

	"github.com/mcue/mcue/internal/lab/testenv"
)

type schema struct {
	Ref        string `yaml:"$ref"`
	Items      *schema
	AllOf      []*schema `yaml:"allOf"`
	Properties map[string]*schema
}

type specification struct {
	Paths map[string]map[string]struct {
		RequestBody struct {
			Content map[string]struct{ Schema *schema }
		} `yaml:"requestBody"`
	}
	Components struct{ Schemas map[string]*schema }
}

// fields lists the path of every field under a schema.
func (spec specification) fields(s *schema, prefix string) (paths []string) {
	if s == nil {
		return nil
	}
	for _, part := range append(s.AllOf, s.Items, spec.Components.Schemas[strings.TrimPrefix(s.Ref, "#/components/schemas/")]) {
		paths = append(paths, spec.fields(part, prefix)...)
	}
	for name, property := range s.Properties {
		paths = append(append(paths, prefix+name), spec.fields(property, prefix+name+".")...)
	}
	return paths
}

// fieldsOf does the same for a Go type.
func fieldsOf(t reflect.Type, prefix string) (paths []string) {
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || t == reflect.TypeFor[time.Time]() {
		return nil
	}
	for field := range t.Fields() {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.Anonymous {
			paths = append(paths, fieldsOf(field.Type, prefix)...)
		} else {
			paths = append(append(paths, prefix+name), fieldsOf(field.Type, prefix+name+".")...)
		}
	}
	return paths
}

func TestOpenAPIDescribesEveryRouteAndField(t *testing.T) {
	var spec specification
	testenv.Must(t, yaml.Unmarshal([]byte(testenv.ReadFile(t, "openapi.yaml")), &spec))
	same := func(what string, code, described []string) {
		if diff := cmp.Diff(slices.Sorted(slices.Values(code)), slices.Sorted(slices.Values(described))); diff != "" {
			t.Errorf("%s (-code +openapi.yaml):\n%s", what, diff)
		}
	}

	schemas := maps.Clone(spec.Components.Schemas)
	var described []string
	for path, operations := range spec.Paths {
		for method, operation := range operations {
			route := strings.ToUpper(method) + " " + path
			described = append(described, route)
			schemas[route] = operation.RequestBody.Content["application/json"].Schema
		}
	}
	same("routes", slices.AppendSeq([]string{routeProcess, routeConsole, routeOpenAPI}, maps.Keys(routes())), described)

	for name, goType := range map[string]reflect.Type{
		"Result":           reflect.TypeFor[Result](),
		"Event":            reflect.TypeFor[Event](),
		"Refusal":          reflect.TypeFor[errorBody](),
		routeRaise:         reflect.TypeFor[AlertRequest](),
		routeCancel:        reflect.TypeFor[CancelRequest](),
		routeRespond:       reflect.TypeFor[RespondRequest](),
		routeDismiss:       reflect.TypeFor[DismissRequest](),
		routeAffiliate:     reflect.TypeFor[AffiliationRequest](),
		routeDecide:        reflect.TypeFor[DecisionRequest](),
		routeAlias:         reflect.TypeFor[AliasRequest](),
		routeRegroup:       reflect.TypeFor[RegroupRequest](),
		routeCancelRegroup: reflect.TypeFor[RegroupCancelRequest](),
		"Process":          reflect.TypeFor[Process](),
		"Console":          reflect.TypeFor[Console](),
		routeConsole:       reflect.TypeFor[ConsoleRequest](),
		routeCheckIn:       reflect.TypeFor[CheckInRequest](),
		routeSelect:        reflect.TypeFor[SelectRequest](),
		routeLocation:      reflect.TypeFor[LocationRequest](),
	} {
		same(name, fieldsOf(goType, ""), spec.fields(schemas[name], ""))
	}
}
