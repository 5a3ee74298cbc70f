// The source of bracket.msh, in mm: gmsh -3 bracket.geo
// An angle bracket with a rounded inner corner, two bolt holes in its upright leg and one hole in its shelf.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 6, 40, 50};
Box(2) = {0, 0, 0, 60, 40, 6};
Box(3) = {6, 0, 6, 8, 40, 8};
Cylinder(4) = {14, 0, 14, 0, 40, 0, 8};
Cylinder(5) = {0, 10, 38, 6, 0, 0, 4};
Cylinder(6) = {0, 30, 38, 6, 0, 0, 4};
Cylinder(7) = {42, 20, 0, 0, 0, 6, 7};
BooleanUnion(8) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };
BooleanDifference(9) = { Volume{8}; Delete; }{ Volume{4:7}; Delete; };

Physical Volume("steel") = {9};
Physical Surface("bolts") = Surface In BoundingBox{-1, 5, 33, 7, 35, 43};
Physical Surface("shelf") = Surface In BoundingBox{13, -1, 5.9, 61, 41, 6.1};
Physical Point("tip") = Point In BoundingBox{59, -1, -1, 61, 1, 1};

Mesh.MeshSizeMin = 6;
Mesh.MeshSizeMax = 8;
Mesh.ElementOrder = 2;
Mesh.HighOrderOptimize = 2;
Mesh.MshFileVersion = 4.1;
